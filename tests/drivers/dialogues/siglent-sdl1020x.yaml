# Each setting is followed by *OPC?, and the error reply has no quotes.
spec: "1.1"
devices:
  idle:
    eom:
      TCPIP SOCKET: {q: "\n", r: "\n"}
    error: UNEXPECTED
    dialogues:
      - {q: "*IDN?", r: "Siglent Technologies,SDL1020X-E,SN123,1.1.1.23R4"}
      - {q: "SYST:ERR?", r: "+0, No error"}
      - {q: "*OPC?", r: "1"}
      - {q: ":INP OFF"}
      - {q: ":INP?", r: "0"}
      - {q: ":BATT:FUNC?", r: "1"}
      - {q: ":BATT:MODE CURR"}
      - {q: ":VOLT:LEV:ON 0"}
      - {q: ":BATT:CAP:STAT OFF"}
      - {q: ":BATT:VOLT:STAT ON"}
      - {q: ":SHOR OFF"}
      - {q: "SYST:SENS?", r: "0"}
      - {q: ":BATT:IRANG 5"}
      - {q: ":BATT:VRANG 36"}
      - {q: ":BATT:LEV 0.4000"}
      - {q: ":BATT:LEV?", r: "0.400"}
      - {q: ":BATT:VOLT 0.950"}
      - {q: ":BATT:VOLT?", r: "0.950"}
      - {q: ":BATT:TIM 3600"}
      - {q: ":BATT:TIM:STAT ON"}
  running:
    eom:
      TCPIP SOCKET: {q: "\n", r: "\n"}
    error: UNEXPECTED
    dialogues:
      - {q: "*IDN?", r: "Siglent Technologies,SDL1020X-E,SN123,1.1.1.23R4"}
      - {q: "SYST:ERR?", r: "+0, No error"}
      - {q: "*OPC?", r: "1"}
      - {q: ":INP ON"}
      - {q: ":INP?", r: "1"}
      - {q: "MEAS:VOLT?", r: "1.250000"}
      - {q: "MEAS:CURR?", r: "0.400000"}
resources:
  TCPIP::127.0.0.1::1::SOCKET: {device: idle}
  TCPIP::127.0.0.1::2::SOCKET: {device: running}
