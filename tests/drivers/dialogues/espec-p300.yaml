# Every command is answered, and temperatures can be negative.
spec: "1.1"
devices:
  instrument:
    eom:
      TCPIP SOCKET: {q: "\r\n", r: "\r\n"}
    error: UNEXPECTED
    dialogues:
      - {q: "ROM?", r: "P3ARCCN 30.00STD"}
      - {q: "TYPE?", r: "T,T,P-310,160.0"}
      - {q: "TEMP, S-18.0", r: "OK:TEMP, S-18.0"}
      - {q: "TEMP?", r: "-17.5,-18.0,60.0,-25.0"}
      - {q: "MON?", r: "-17.5,,CONSTANT,0"}
resources:
  TCPIP::127.0.0.1::1::SOCKET: {device: instrument}
