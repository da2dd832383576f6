"""`python -m hack.prices`: see docs/prices.md."""

from pathlib import Path

import click

from hack.prices import aws, azure, google
from hack.prices.clone import Clone, SourceError
from pattern_vne.prices.names import Cloud

_LISTS = Path(__file__).parents[2] / "operator/pattern_vne/prices/lists"
_FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)


@click.command()
@click.option("--aws", "aws_provider", type=_FOLDER, required=True, help=aws.SOURCE)
@click.option("--azure", "azure_provider", type=_FOLDER, required=True, help=azure.PRICE_SOURCE)
@click.option("--azure-sizes", type=_FOLDER, required=True, help=azure.SIZE_SOURCE)
@click.option("--google", "google_provider", type=_FOLDER, required=True, help=google.PRICE_SOURCE)
@click.option("--google-sizes", type=_FOLDER, required=True, help=google.SIZE_SOURCE)
@click.option("--out", type=_FOLDER, default=_LISTS, help="Where to write the lists, if not into the package.")
def main(
    aws_provider: Path, azure_provider: Path, azure_sizes: Path, google_provider: Path, google_sizes: Path, out: Path
) -> None:
    """Rebuild the built-in price lists from clones of their sources, each at its HEAD."""
    try:
        texts = {
            Cloud.AWS: aws.aws_listing(Clone(aws_provider)).text(),
            Cloud.AZURE: azure.azure_listing(Clone(azure_provider), Clone(azure_sizes)).text(),
            Cloud.GOOGLE: google.google_listing(Clone(google_provider), Clone(google_sizes)).text(),
        }
    except SourceError as error:
        raise click.ClickException(str(error)) from None
    for cloud, text in texts.items():
        path = out / f"{cloud}.csv"
        path.write_text(text, encoding="utf-8", newline="\n")
        click.echo(f"{path}: {len(text):,} bytes")


if __name__ == "__main__":
    main()
