# One alarm group (9.5). The manual names its PNUs and gives no access, scale or unit.
description: An input that the application supervises, with its limits.
defaults: {access: rw, type: int16, kind: analog}
points:
  Pressure: {register: 10600, access: r, description: "Supervised pressure. Raw: no scale is published."}
  Voltage: {register: 10601, access: r, description: "Supervised voltage. Raw: no scale is published."}
  Temperature: {register: 10602, access: r, sentinels: {19200: sensor_failure, -6400: sensor_failure}, description: "Supervised temperature. Raw: no scale is published."}
  Digital: {register: 10603, access: r, type: uint16, kind: integer, description: State of the supervised digital input.}
  LowX: {register: 10607, description: "X of the lower scaling point. Raw: no scale is published."}
  HighX: {register: 10608, description: "X of the upper scaling point. Raw: no scale is published."}
  LowY: {register: 10609, description: "Y of the lower scaling point. Raw: no scale is published."}
  HighY: {register: 10610, description: "Y of the upper scaling point. Raw: no scale is published."}
  AlarmHigh: {register: 10614, description: "Upper alarm limit. Raw: no scale is published."}
  AlarmLow: {register: 10615, description: "Lower alarm limit. Raw: no scale is published."}
  DigitalAlarmValue: {register: 10616, type: uint16, kind: integer, description: The state of the digital input that means an alarm.}
  Timeout: {register: 10617, type: uint16, description: "Alarm time-out. Raw: no unit is published."}
