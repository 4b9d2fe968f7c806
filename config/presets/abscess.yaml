# Pyogenic abscess on DWI, ADC and T2.
channels: [dwi, adc, t2]
classes: [abscess, edema]
regions:
  healthy: [background]
mean_of: [abscess, edema, healthy]
lifting: abscess
# Used with `lifting: windows`. The brightest ADC is CSF, which would else pass for edema.
channel_classes: {dwi: abscess, adc: background, t2: edema}
