"""The names of the energy terms, which every layer shares."""

#: H − H(0) = supplied − dissipated + injected + martingale + residual.
FLOWS = ("supplied", "dissipated", "injected", "martingale")

#: What a run keeps at each sample, for the whole system and for each component.
TOTALS = ("H", "change", *FLOWS)

#: What a step adds up for each part. A part in a network has "received" what its ports gave it.
BOOKED = ("supplied", "received", "dissipated", "injected", "martingale")

#: The sums from which the energy check takes its scale, and a count of broken requirements.
GAUGES = ("exchange", "curvature", "round_off", "broken")

#: The weights of the `TOTALS` in the residual.
RESIDUAL = (0, 1, -1, 1, -1, -1)
