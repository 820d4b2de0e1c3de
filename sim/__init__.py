"""The simulator: model cells, wiring, air and instruments that stand in for a real bench.

`sim.rig.Rig` holds one simulated bench. Each instrument in it is a *twin*, which takes the real model's
commands. `sim.visa` offers the twins to a dry run, and `sim.serve` serves them over sockets in real time.
"""
