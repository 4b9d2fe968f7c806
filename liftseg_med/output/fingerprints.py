"""Fingerprints of a patient's files, which change only when the content does.

Checksums would do, but planning would then read every scan of a cohort. So a file's fingerprint is
its signature (path, size and dates) when it was first seen. The job that reads the file notes its
checksum beside that, in `stages/inputs.json`. If the file is later touched, copied or moved, the
checksum shows it to be the same, and it keeps its fingerprint.
"""

from dataclasses import dataclass

from liftseg_med.io.images.identity import file_signature, sha256
from liftseg_med.io.patients import Source
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.records.stage_records import Record

MISSING = "missing"


@dataclass(frozen=True)
class KnownFile:
    """One of the user's files.

    Attributes:
        file: Its path, with the volume's number if one is stated.
        fingerprint: Stays the same for as long as the bytes do. Rules have it in their `params`.
        signature: Of its path, size and dates when it was last seen. None if it is missing.
        sha256: Of its bytes. None until a job has read them.
    """

    file: str
    fingerprint: str
    signature: str | None
    sha256: str | None


class KnownFiles(Record):
    by_role: dict[str, KnownFile] = {}


def read_known_files(folder: PatientFolder) -> dict[str, KnownFile]:
    """By role, the files that this patient's jobs were last given."""
    return (KnownFiles.find(folder.record_path("inputs")) or KnownFiles()).by_role


def remember_files(folder: PatientFolder, files: dict[str, KnownFile]) -> None:
    """Store these, in place of any of the same roles."""
    known = read_known_files(folder)
    if known | files != known:
        folder.write_record("inputs", KnownFiles(by_role=known | files))


def identify(source: Source, known: KnownFile | None) -> KnownFile:
    """A file as it is now. It has a checksum only if its content is that of `known`.

    `known` is the file that had this role last. It is read only if the signature has changed since.
    """
    signature = file_signature(source)
    if signature is None:
        return KnownFile(str(source), f"{MISSING} {source}", None, None)
    if known and known.sha256 and Source.parse(known.file).volume == source.volume:
        is_same = signature == known.signature or sha256(source) == known.sha256
        if is_same:
            return KnownFile(str(source), known.fingerprint, signature, known.sha256)
    fingerprint = signature if source.volume is None else f"{signature}:{source.volume}"
    return KnownFile(str(source), fingerprint, signature, None)


def identify_by_content(source: Source, fingerprint: str) -> KnownFile:
    """For a job that is about to read the file: the planned fingerprint, with the checksum."""
    return KnownFile(str(source), fingerprint, file_signature(source), sha256(source))
