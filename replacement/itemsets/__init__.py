"""Which itemsets stay in the knowledge cache. A new policy is one class and one row here."""

from replacement.itemsets import buckets, chunks
from replacement.itemsets.policy import Policy

POLICIES: dict[str, type[Policy]] = {
    "nr": buckets.NoReplacement,
    "sr": buckets.SimpleReplacement,
    "br": buckets.BenefitReplacement,
    "pb": buckets.PrecomputeBenefit,
    "put": buckets.PrecomputeUniformThreshold,
    "pbr": buckets.BenefitReplacement,  # BR, once a precomputation has warmed it
    "wcr": chunks.WholeChunkReplacement,
    "hbr": chunks.HierarchicalBenefitReplacement,
    "gbr": chunks.GlobalBenefitReplacement,
}
