# A discharge sources its end voltage, with the current as the limit.
spec: "1.1"
devices:
  idle:
    eom:
      TCPIP SOCKET: {q: "\n", r: "\n"}
    error: UNEXPECTED
    dialogues:
      - {q: "*IDN?", r: "KEITHLEY INSTRUMENTS,MODEL 2460,SN123,1.7.7b"}
      - {q: "*LANG?", r: "SCPI"}
      - {q: ":SYST:ERR?", r: '0,"No error;0;0 0"'}
      - {q: ":OUTP:CURR:SMOD HIMP"}
      - {q: ":OUTP:VOLT:SMOD HIMP"}
      - {q: ":OUTP OFF"}
      - {q: ":OUTP?", r: "0"}
      - {q: ":SENS:VOLT:RSEN OFF"}
      - {q: ":SENS:CURR:RSEN OFF"}
      - {q: ":SOUR:VOLT:READ:BACK ON"}
      - {q: ":SOUR:FUNC VOLT"}
      - {q: ':SENS:FUNC "CURR"'}
      - {q: ":SENS:CURR:RANG:AUTO ON"}
      - {q: ":SOUR:VOLT:ILIM 0.001"}
      - {q: ":SOUR:VOLT:RANG 2.0000"}
      - {q: ":SOUR:VOLT 0.9500"}
      - {q: ":SOUR:VOLT?", r: "0.95"}
      - {q: ":SOUR:VOLT:ILIM 0.4"}
      - {q: ":SOUR:VOLT:ILIM?", r: "0.4"}
  running:
    eom:
      TCPIP SOCKET: {q: "\n", r: "\n"}
    error: UNEXPECTED
    dialogues:
      - {q: "*IDN?", r: "KEITHLEY INSTRUMENTS,MODEL 2460,SN123,1.7.7b"}
      - {q: "*LANG?", r: "SCPI"}
      - {q: ":SYST:ERR?", r: '0,"No error;0;0 0"'}
      - {q: ":OUTP:CURR:SMOD HIMP"}
      - {q: ":OUTP:VOLT:SMOD HIMP"}
      - {q: ":OUTP ON"}
      - {q: ":OUTP?", r: "1"}
      - {q: ':READ? "defbuffer1", SOUR, READ', r: "1.250000E+00,-4.000000E-01"}
resources:
  TCPIP::127.0.0.1::1::SOCKET: {device: idle}
  TCPIP::127.0.0.1::2::SOCKET: {device: running}
