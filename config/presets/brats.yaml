# Glioma on contrast-enhanced T1, T2 and FLAIR.
channels: [t1c, t2, flair]
classes: [necrosis, edema, enhancing]
regions:
  whole_tumor: [necrosis, edema, enhancing]
  tumor_core: [necrosis, enhancing]
mean_of: [necrosis, edema, enhancing]
default_truth_labels: brats2021
lifting: glioma
# Used with `lifting: windows`.
channel_classes: {t1c: enhancing, t2: necrosis, flair: edema}
