"""Planting a fault for a reference to catch."""

from pt_bridge.endpoints.continuous import stages


def plant_divisor(monkeypatch):
    right = stages.group_moments

    def wrong(*arguments):
        n, mean, var = right(*arguments)
        return n, mean, var * (n - 1) / n

    monkeypatch.setattr(stages, "group_moments", wrong)


def after(owner, name, change):
    """Plants a change of a function's result."""

    def plant(monkeypatch):
        right = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given, **more: change(right(*given, **more)))

    return plant


def before(owner, name, change):
    """Plants a change of a function's arguments."""

    def plant(monkeypatch):
        right = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given: right(*change(*given)))

    return plant
