# The unit is set and checked. The identity is a guess.
spec: "1.1"
devices:
  instrument:
    eom:
      TCPIP SOCKET: {q: "\n", r: "\n"}
    error: UNEXPECTED
    dialogues:
      - {q: "*IDN?", r: "Watlow Electric,F4T,SN123,04.05.0007"}
      - {q: ":UNIT:TEMPERATURE C"}
      - {q: ":UNIT:TEMPERATURE?", r: "C"}
      - {q: ":SOURCE:CLOOP1:RACTION OFF"}
      - {q: ":SOURCE:CLOOP1:SPOINT -18.0"}
      - {q: ":SOURCE:CLOOP1:SPOINT?", r: "-18.0"}
      - {q: ":SOURCE:CLOOP1:ERROR?", r: "NONE"}
      - {q: ":SOURCE:CLOOP1:PVALUE?", r: "-17.5"}
resources:
  TCPIP::127.0.0.1::1::SOCKET: {device: instrument}
