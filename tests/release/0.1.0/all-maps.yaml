server: {endpoint: "opc.tcp://127.0.0.1:0", security: [none], anonymous: engineer}
web: {listen: "127.0.0.1:0"}
history: {enabled: false}
buses:
  Line:
    serial: line
    devices:
      comfoair-xl: {map: comfoair-xl, unit: 1, timezone: UTC}
      eca71: {map: eca71, unit: 2, timezone: UTC}
      ecl120-a130: {map: ecl120-a130, unit: 3, timezone: UTC}
      ecl120-a131: {map: ecl120-a131, unit: 4, timezone: UTC}
      ecl220-p116: {map: ecl220-p116, unit: 5, timezone: UTC}
      ecl220-p266: {map: ecl220-p266, unit: 6, timezone: UTC}
      ecl310: {map: ecl310, unit: 7, timezone: UTC, limits: {Sensors.S3: {high: 90, low: 10}}}
      eim336: {map: eim336, unit: 8, timezone: UTC}
      ekd316: {map: ekd316, unit: 9, timezone: UTC}
