"""`fbpick config`."""

import click

from fbpick.errors import ConfigError, did_you_mean


@click.command(short_help="Print a config file to start from.")
@click.argument("preset", default="picking")
def config(preset: str) -> None:
    """Print a commented TOML file to start from.

    \b
    picking       the defaults, with every key explained
    vibroseis     correlated vibroseis records
    microseismic  downhole events: P and S on three components
    wong2014      the published procedure of Wong (2014)

    \b
    fbpick config > picking.toml
    """
    from fbpick.config.load import presets

    known = presets()
    if preset.lower() not in known:
        raise ConfigError(
            f"no preset is called {preset}.{did_you_mean(preset, known)} "
            f"The presets are {', '.join(known)}."
        )
    click.echo(known[preset.lower()].read_text(encoding="utf-8"), nl=False)
