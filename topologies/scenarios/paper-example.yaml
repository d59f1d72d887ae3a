# The worked example of Javad-Kalbasi and Valaee (arXiv 2504.07500): 14 UAVs, 6 flows, 5 leaving.
# The positions are ours. F1 to F4 are inferred from the paper's figures, and reproduce them all.
version: 1
uavs:
  - {id: U1, position_m: [40, 60, 50], hover_power_w: 100}
  - {id: U2, position_m: [65, 90, 50], hover_power_w: 100}
  - {id: U3, position_m: [90, 60, 50], hover_power_w: 100}
  - {id: U4, position_m: [65, 35, 50], hover_power_w: 100}
  - {id: U5, position_m: [100, 15, 50], hover_power_w: 100}
  - {id: U6, position_m: [5, 75, 50], hover_power_w: 100}
  - {id: U7, position_m: [125, 75, 50], hover_power_w: 100}
  - {id: U8, position_m: [5, 42, 50], hover_power_w: 100}
  - {id: U9, position_m: [55, 0, 50], hover_power_w: 100}
  - {id: U10, position_m: [122, 42, 50], hover_power_w: 100}
  - {id: U11, position_m: [32, 15, 50], hover_power_w: 100}
  - {id: U12, position_m: [135, 0, 50], hover_power_w: 100}
  - {id: U13, position_m: [15, 112, 50], hover_power_w: 100}
  - {id: U14, position_m: [160, 55, 50], hover_power_w: 100}
flows:
  - {id: F1, src: U6, dst: U7, path: [U6, U1, U2, U3, U7]}
  - {id: F2, src: U6, dst: U9, path: [U6, U1, U4, U9]}
  - {id: F3, src: U7, dst: U9, path: [U7, U3, U4, U9]}
  - {id: F4, src: U11, dst: U12, path: [U11, U4, U5, U12]}
  - {id: F5, src: U8, dst: U13}
  - {id: F6, src: U14, dst: U12}
retire: [U1, U2, U3, U4, U5]
