# Commands act on the chosen channel.
spec: "1.1"
devices:
  idle:
    eom:
      TCPIP SOCKET: {q: "\n", r: "\n"}
    error: UNEXPECTED
    dialogues:
      - {q: "*IDN?", r: "HAMEG,HMP4040,SN123,HW50020003/SW2.62"}
      - {q: "SYST:ERR?", r: '0,"No error"'}
      - {q: "SYST:REM"}
      - {q: "INST:NSEL 1"}
      - {q: "OUTP OFF"}
      - {q: "OUTP?", r: "0"}
      - {q: "FUSE:STAT OFF"}
      - {q: "VOLT:PROT:LEV 3.70"}
      - {q: "VOLT 1.800"}
      - {q: "VOLT?", r: "1.800"}
      - {q: "CURR 0.4000"}
      - {q: "CURR?", r: "0.4000"}
      - {q: "VOLT:PROT:TRIP?", r: "0"}
  running:
    eom:
      TCPIP SOCKET: {q: "\n", r: "\n"}
    error: UNEXPECTED
    dialogues:
      - {q: "*IDN?", r: "HAMEG,HMP4040,SN123,HW50020003/SW2.62"}
      - {q: "SYST:ERR?", r: '0,"No error"'}
      - {q: "SYST:REM"}
      - {q: "INST:NSEL 1"}
      - {q: "OUTP ON"}
      - {q: "OUTP?", r: "1"}
      - {q: "MEAS:VOLT?", r: "1.250"}
      - {q: "MEAS:CURR?", r: "0.4000"}
resources:
  TCPIP::127.0.0.1::1::SOCKET: {device: idle}
  TCPIP::127.0.0.1::2::SOCKET: {device: running}
