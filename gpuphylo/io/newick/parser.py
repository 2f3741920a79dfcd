"""Parses blocks in threads, and adds what the file declares of its taxa to their trees."""

import threading
from dataclasses import replace

import numpy as np

from gpuphylo.io.blocks import Block
from gpuphylo.io.newick import dialects, status
from gpuphylo.io.newick.block_columns import BlockColumns, Parsed
from gpuphylo.io.newick.taxa import TaxonRegistry, TokenTable, name_as_spelled
from gpuphylo.runtime.arrays import Slabs
from gpuphylo.trees import ancestors
from gpuphylo.trees.names import name_key, name_keys, unquote
from gpuphylo.trees.node_table import ANNOTATION


class BlockParser:
    """Parses blocks in any number of threads."""

    def __init__(self, registry: TaxonRegistry, annotations: bool) -> None:
        self._keeps_annotations = annotations
        self._registry = registry
        self._local = threading.local()
        self._slabs = (Slabs(), Slabs())
        self._fullest: TokenTable | None = None

    def _table_for(self, block: Block) -> TokenTable:
        """This thread's table, or else a copy of another, saves learning the tokens again."""
        own: TokenTable | None = getattr(self._local, "table", None)
        if own is not None and own.suits(block):
            return own
        fullest = self._fullest
        if fullest is not None and fullest.suits(block):
            return fullest.copy()
        return TokenTable(block.translation)

    def __call__(self, block: Block, is_held: bool = False) -> Parsed:
        """Trees that are held get parts of slabs. The others get memory that was used before."""
        table = self._table_for(block)
        slabs = self._slabs if is_held else None
        columns = BlockColumns(block, table, slabs, self._keeps_annotations)
        while columns.parse() == status.TABLE_FULL:
            columns.table = columns.table.larger()
        table = self._local.table = columns.table
        if tokens := table.new_tokens():
            table.add_taxa(self._registry.register(tokens, block), block)
            if 2 * len(tokens) > len(table.tokens):
                self._fullest = table.copy()
        parsed = self._with_ancestors(columns.finish(len(self._registry.names)))
        if self._keeps_annotations and block.translation.annotations:
            return self._with_tip_annotations(parsed)
        return parsed

    def _with_tip_annotations(self, parsed: Parsed) -> Parsed:
        table = parsed.node_table
        stated = parsed.block.translation.annotations
        of_taxon = [stated.get(key, "") for key in name_keys(self._registry.names[:])]
        tips = np.flatnonzero(np.isin(table.nodes, np.flatnonzero(list(map(bool, of_taxon)))))
        pairs = zip(table.nodes[tips].tolist(), table.texts(ANNOTATION, tips), strict=True)
        texts = [f"{of_taxon[taxon]},{own}".removesuffix(",") for taxon, own in pairs]
        return replace(parsed, node_table=table.with_texts(ANNOTATION, tips, texts))

    def _with_ancestors(self, parsed: Parsed) -> Parsed:
        """Make tips of the sampled ancestors that the file itself vouches for."""
        block = parsed.block
        translation = parsed.block.translation
        if not (block.file.is_mcmc_log or translation.declared):
            return parsed
        nodes, labels = ancestors.candidates(parsed.node_table)

        def is_taxon(label: str) -> bool:
            name = translation.names.get(unquote(label), unquote(label))
            is_support = not name.isdigit() and dialects.read_number(name) is not None
            return (block.file.is_mcmc_log and not is_support) or name_key(
                name
            ) in translation.declared

        if not (vouched := list(filter(is_taxon, dict.fromkeys(labels)))):
            return parsed
        numbers = self._registry.register([label.encode() for label in vouched], block)
        number_of = dict(zip(vouched, numbers, strict=True))
        taxa = np.array([number_of.get(label, -1) for label in labels], np.int32)
        node_table, chosen = ancestors.as_tips(parsed.node_table, nodes, taxa)
        chosen_labels = np.array(labels, object)[chosen]
        names = tuple(name_as_spelled(label, translation) for label in chosen_labels)
        return replace(parsed, node_table=node_table, ancestors=names)
