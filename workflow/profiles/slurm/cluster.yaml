cluster: true
