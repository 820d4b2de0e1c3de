# Over-current protection is off, as it trips on entering constant current.
spec: "1.1"
devices:
  idle:
    eom:
      TCPIP SOCKET: {q: "\n", r: "\n"}
    error: UNEXPECTED
    dialogues:
      - {q: "*IDN?", r: "Keysight Technologies,E36312A,SN123,2.1.0"}
      - {q: "SYST:ERR?", r: '+0,"No error"'}
      - {q: "OUTP:COUP:CHAN?", r: "NONE"}
      - {q: "OUTP OFF,(@1)"}
      - {q: "OUTP? (@1)", r: "0"}
      - {q: "CURR:PROT:STAT OFF,(@1)"}
      - {q: "VOLT:PROT 3.700,(@1)"}
      - {q: "VOLT:SENS INT,(@1)"}
      - {q: "VOLT 1.800,(@1)"}
      - {q: "VOLT? (@1)", r: "+1.80000000E+00"}
      - {q: "CURR 0.4000,(@1)"}
      - {q: "CURR? (@1)", r: "+4.00000000E-01"}
      - {q: "VOLT:PROT:TRIP? (@1)", r: "1"}
      - {q: "VOLT:PROT:CLE (@1)"}
  running:
    eom:
      TCPIP SOCKET: {q: "\n", r: "\n"}
    error: UNEXPECTED
    dialogues:
      - {q: "*IDN?", r: "Keysight Technologies,E36312A,SN123,2.1.0"}
      - {q: "SYST:ERR?", r: '+0,"No error"'}
      - {q: "OUTP ON,(@1)"}
      - {q: "OUTP? (@1)", r: "1"}
      - {q: "MEAS:VOLT? (@1)", r: "+1.25000000E+00"}
      - {q: "MEAS:CURR? (@1)", r: "+4.00000000E-01"}
resources:
  TCPIP::127.0.0.1::1::SOCKET: {device: idle}
  TCPIP::127.0.0.1::2::SOCKET: {device: running}
