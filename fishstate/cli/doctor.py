"""The command that checks the machine."""

from dataclasses import asdict

from fishstate.cli.command import Answer
from fishstate.support.display import Table


def doctor() -> Answer:
    """Check fishstate on this machine, and show what a bug report needs."""
    from fishstate.workflows import doctor as checking

    health = checking.doctor()
    checks = [[check.name, "passed" if check.passed else "FAILED", check.detail] for check in health.checks]
    blocks: list[str | Table] = [
        *(f"{name}: {fact}" for name, fact in health.machine.items()),
        "libraries: " + ", ".join(f"{name} {version}" for name, version in health.libraries.items()),
        "",
        Table(["check", "result", "detail"], checks, "Against answers known without the compiler"),
    ]
    closing = ["All checks passed."] if health.passed else []
    return Answer(asdict(health) | {"passed": health.passed}, [*blocks, *closing], health.passed)
