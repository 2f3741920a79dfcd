"""Say what was read from tree files: a row for each file, and one for all of them."""

from gpuphylo.cli import shared

EXAMPLES = ("run1.t run2.t --burnin 25%", "genes.tre --json")


def add_arguments(parser: shared.Parser) -> None:
    shared.add_reading(parser)
    shared.add_output(parser, "the table")


def run(args: shared.Arguments) -> None:
    import numpy as np

    from gpuphylo.trees.treeset import TreeSet

    def facts(trees: TreeSet) -> dict[str, int | bool]:
        columns, leaves, degrees = trees._columns, trees._leaf_counts, trees._columns.root_degrees()
        return {
            "trees": len(trees),
            "taxa": len(trees.taxa),
            "same_taxa": trees.same_taxa,
            "fewest_taxa": int(leaves.min()),
            "most_taxa": int(leaves.max()),
            "rooted_trees": int(trees._rooted.sum()),
            "polytomous_trees": int((columns.count(columns.nodes < -2) > (degrees == 3)).sum()),
            "lengths": bool((~np.isnan(columns.lengths)).any()),
            "labels": bool((columns.labels >= 0).any()),
            "weights": trees._origins.weights() is not None,
        }

    trees = shared.read(args)
    files, whole = [file.name for file in trees._origins.files], facts(trees)
    rows = [{"file": files[0], **whole}]
    if len(files) > 1:
        owners = trees._origins.records["file"]
        rows = [{"file": file, **facts(trees[owners == k])} for k, file in enumerate(files)]
    shown = rows + [{"file": "all", **whole}] * (len(rows) > 1)
    words = {True: "yes", False: "no"}
    table = {
        key: [
            words[value] if isinstance(value, bool) else value for value in (r[key] for r in shown)
        ]
        for key in rows[0]
    }
    shared.emit(
        args, shared.table_text(args.output, table), {**whole, "taxa": trees.taxa, "files": rows}
    )
