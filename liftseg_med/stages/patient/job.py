"""What a rule of the workflow tells the job that it starts."""

from dataclasses import dataclass

from liftseg_med.io.patients import Patient
from liftseg_med.output.fingerprints import identify_by_content, remember_files
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.records.stage_records import Request


@dataclass(frozen=True)
class Job:
    """One stage of one patient."""

    request: Request
    patient: Patient
    folder: PatientFolder
    threads: int

    def checksum_inputs(self) -> dict[str, str | None]:
        """The SHA-256 of each of the user's files that this job reads, by role.

        They are also stored in the folder, for later runs to recognize the files by.
        """
        files = {
            role: identify_by_content(source, self.request.inputs[role])
            for role, source in self.patient.files.items()
            if role in self.request.inputs
        }
        remember_files(self.folder, files)
        return {role: file.sha256 for role, file in files.items()}
