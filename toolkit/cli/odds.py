"""How does each covariate change the odds of having failed?"""

import argparse

import npmle
from npmle.cli import regression
from npmle.cli.report import Output
from npmle.reading.table import Table

EXAMPLE = "npmle odds example:veteran --covariates karno,celltype"
add_options, column_names = regression.add_options, regression.column_names


def run(args: argparse.Namespace, table: Table) -> Output:
    return regression.run(args, table, npmle.ProportionalOdds, late_entry=False)
