//! The pooling of Algorithm GPAV (Burdakov, Grimvall and Sysoev, Section 2).
//!
//! Each block keeps the blocks below it in a heap by value. A finished block's value can only fall,
//! so a stale entry is too high, and is corrected when it reaches the top.

use std::collections::BinaryHeap;

use super::{Graph, Pool};
use crate::numeric::points::sort_key;
use crate::numeric::union_find::find_root;
use crate::{Result, Watch};

/// The fitted values and the blocks, numbered in the order of treatment.
pub fn pool(
    graph: &Graph,
    order: &[usize],
    y: &[f64],
    weights: &[f64],
    watch: &Watch,
) -> Result<(Vec<f64>, Vec<usize>)> {
    // A node without weight starts at the bottom, so that it never holds another up.
    let least = y
        .iter()
        .zip(weights)
        .filter(|node| *node.1 > 0.0)
        .map(|node| *node.0)
        .fold(f64::INFINITY, f64::min);
    let mut blocks: Vec<Pool> = y
        .iter()
        .zip(weights)
        .map(|(&y, &w)| Pool::new(if w > 0.0 { y } else { least }, w))
        .collect();
    let mut heads: Vec<usize> = (0..y.len()).collect();
    let mut heaps: Vec<BinaryHeap<(u64, usize)>> = vec![BinaryHeap::new(); y.len()];
    // The last node for which each block was put on the heap with its current value.
    let mut listed_for = vec![usize::MAX; y.len()];
    for (turn, &node) in order.iter().enumerate() {
        if turn % 256 == 0 {
            watch.report(turn as f64 / order.len() as f64);
            watch.check()?;
        }
        let mut heap = BinaryHeap::new();
        let mut list = |head: usize, blocks: &[Pool], heap: &mut BinaryHeap<(u64, usize)>| {
            if head != node && std::mem::replace(&mut listed_for[head], node) != node {
                heap.push((sort_key(blocks[head].value), head));
            }
        };
        graph
            .below
            .of(node)
            .for_each(|other| list(find_root(&mut heads, other), &blocks, &mut heap));
        while let Some(&(key, other)) =
            heap.peek().filter(|top| top.0 >= sort_key(blocks[node].value))
        {
            heap.pop();
            let head = find_root(&mut heads, other);
            if head != other || key != sort_key(blocks[head].value) {
                list(head, &blocks, &mut heap);
                continue;
            }
            heads[head] = node;
            let (ceiling, floor) = (blocks[head].value, blocks[node].value);
            blocks[node] = blocks[node].joined(blocks[head]);
            // `min` also takes the place of 0 / 0 between two blocks without weight.
            blocks[node].value = blocks[node].value.min(ceiling).max(floor);
            let mut inherited = std::mem::take(&mut heaps[head]);
            if inherited.len() > heap.len() {
                std::mem::swap(&mut inherited, &mut heap);
            }
            heap.extend(inherited);
        }
        heaps[node] = heap;
    }
    let (mut numbers, mut count) = (vec![usize::MAX; y.len()], 0);
    for &node in order {
        let head = find_root(&mut heads, node);
        if numbers[head] == usize::MAX {
            (numbers[head], count) = (count, count + 1);
        }
    }
    Ok((0..y.len())
        .map(|node| find_root(&mut heads, node))
        .map(|head| (blocks[head].value, numbers[head]))
        .unzip())
}
