# ¶ is the single byte 0xB6.
spec: "1.1"
devices:
  instrument:
    eom:
      TCPIP SOCKET: {q: "\r", r: "\r\n"}
    error: UNEXPECTED
    dialogues:
      - {q: "10012¶1", r: "1¶3"}
      - {q: "11001¶1¶1¶-18.0", r: "1"}
      - {q: "11002¶1¶1", r: "1¶-18.0"}
      - {q: "11004¶1¶1", r: "1¶-17.5"}
resources:
  TCPIP::127.0.0.1::1::SOCKET: {device: instrument}
