# Video crosses the ridge, and the slope offers a way around it.
uavs:
  - {id: base, position_m: [0, 0, 50]}
  - {id: ridge, position_m: [30, 0, 50], mass_kg: 5}
  - {id: slope, position_m: [30, 15, 50]}
  - {id: summit, position_m: [60, 0, 50]}
flows:
  - {id: video, src: summit, dst: base, path: [summit, ridge, base]}
