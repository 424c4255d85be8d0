//! Disjoint sets as a forest. Callers link the roots themselves, since they choose which one stays.

/// An item's root, which is its own parent. The path there is halved on the way.
#[inline]
pub fn find_root(parents: &mut [usize], mut item: usize) -> usize {
    while parents[item] != item {
        parents[item] = parents[parents[item]];
        item = parents[item];
    }
    item
}
