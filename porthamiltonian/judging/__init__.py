"""Measuring the error of a step, to choose one or to warn of one."""
