# Acute infarct on DWI and ADC.
channels: [dwi, adc]
classes: [infarct]
lifting: stroke
# Used with `lifting: windows`. What is ADC-bright is T2 shine-through or CSF, not infarct.
channel_classes: {dwi: infarct, adc: background}
