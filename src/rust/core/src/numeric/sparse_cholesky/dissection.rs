//! Nested dissection: an order that eliminates the two sides of a small separator before the
//! separator itself. On a large mesh in several dimensions, its factor costs about half as much as
//! that of minimum degree.
//!
//! It starts each cut from the unknowns' own order, so it suits matrices in which neighbours have
//! near numbers.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::upper::Upper;
use crate::runtime::parallel;
use crate::{Result, Watch};

/// A graph this small is not cut again.
const LEAF: usize = 100;
/// A pass goes on beyond its best separator for one move in this many vertices.
const PATIENCE: usize = 10;
/// The greatest share of a graph that one side may have.
const LARGEST_SIDE: f64 = 0.8;
/// Where a vertex is, if not on side 0 or 1.
const SEPARATOR: usize = 2;

struct Graph {
    /// The unknown that each vertex stands for.
    unknowns: Vec<u32>,
    neighbours: Vec<Vec<u32>>,
}

/// Orders a matrix's unknowns.
pub fn nested_dissection(matrix: &Upper, watch: &Watch) -> Result<Vec<u32>> {
    let mut neighbours = vec![Vec::new(); matrix.size()];
    for (column, range) in (0..).zip(matrix.starts.windows(2)) {
        for &row in
            matrix.rows[range[0] as usize..range[1] as usize].iter().filter(|&&r| r != column)
        {
            neighbours[column as usize].push(row);
            neighbours[row as usize].push(column);
        }
    }
    Graph { unknowns: (0..matrix.size() as u32).collect(), neighbours }.order(watch)
}

impl Graph {
    fn order(self, watch: &Watch) -> Result<Vec<u32>> {
        let mut places = vec![SEPARATOR; self.unknowns.len()];
        if places.len() > LEAF {
            places = self.first_cut();
            while self.improve(&mut places, 0) | self.improve(&mut places, 1) {
                watch.check()?;
            }
        }
        let placed = self.unknowns.iter().zip(&places);
        let last: Vec<u32> =
            placed.filter(|pair| *pair.1 == SEPARATOR).map(|pair| *pair.0).collect();
        if last.len() == places.len() {
            return Ok(last);
        }
        let side = |side: usize| self.part(&places, side).order(watch);
        let (first, second) = parallel::join(|| side(0), || side(1));
        Ok([first?, second?, last].concat())
    }

    fn around(&self, vertex: usize) -> impl Iterator<Item = usize> {
        self.neighbours[vertex].iter().map(|&other| other as usize)
    }

    fn part(&self, places: &[usize], side: usize) -> Self {
        let kept: Vec<usize> = (0..places.len()).filter(|&k| places[k] == side).collect();
        let mut numbers = vec![None; places.len()];
        kept.iter().zip(0..).for_each(|(&vertex, number)| numbers[vertex] = Some(number));
        let renumbered = |&k: &usize| self.around(k).filter_map(|other| numbers[other]).collect();
        Self {
            unknowns: kept.iter().map(|&k| self.unknowns[k]).collect(),
            neighbours: kept.iter().map(renumbered).collect(),
        }
    }

    fn first_cut(&self) -> Vec<usize> {
        let count = self.unknowns.len();
        let is_low = |k: usize| k < count / 2;
        let place = |k: usize| match is_low(k) {
            true => 0,
            false if self.around(k).any(is_low) => SEPARATOR,
            false => 1,
        };
        (0..count).map(place).collect()
    }

    /// One pass of Fiduccia and Mattheyses. It moves vertices from the separator to `side`, each time
    /// the one that draws the fewest into it from the other side, and keeps the best state on the way.
    /// Says whether that is a new one.
    fn improve(&self, places: &mut [usize], side: usize) -> bool {
        let (far, mut sizes) = (1 - side, [0.0; 3]);
        places.iter().for_each(|&place| sizes[place] += 1.0);
        let cost = |sizes: &[f64; 3]| (1.0 + sizes[SEPARATOR]) / (sizes[0] * sizes[1]);
        let drawn_by =
            |k: usize, places: &[usize]| self.around(k).filter(|&j| places[j] == far).count();
        let (mut draws, mut queue) = (vec![0; places.len()], BinaryHeap::new());
        for vertex in (0..places.len()).filter(|&k| places[k] == SEPARATOR) {
            draws[vertex] = drawn_by(vertex, places);
            queue.push(Reverse((draws[vertex], vertex)));
        }
        let (patience, largest) = (places.len() / PATIENCE, LARGEST_SIDE * places.len() as f64);
        // Each change is a vertex and the place that it left.
        let (mut changes, mut best, mut idle) = (Vec::new(), (cost(&sizes), 0), 0);
        while let Some(Reverse((_, vertex))) = queue.pop().filter(|_| idle < patience) {
            if places[vertex] != SEPARATOR {
                continue;
            }
            changes.push((vertex, std::mem::replace(&mut places[vertex], side)));
            (sizes[side], sizes[SEPARATOR]) = (sizes[side] + 1.0, sizes[SEPARATOR] - 1.0);
            for drawn in self.around(vertex) {
                if places[drawn] != far {
                    continue;
                }
                changes.push((drawn, std::mem::replace(&mut places[drawn], SEPARATOR)));
                (sizes[far], sizes[SEPARATOR]) = (sizes[far] - 1.0, sizes[SEPARATOR] + 1.0);
                for other in self.around(drawn).filter(|&k| places[k] == SEPARATOR) {
                    draws[other] -= 1;
                    queue.push(Reverse((draws[other], other)));
                }
                draws[drawn] = drawn_by(drawn, places);
                queue.push(Reverse((draws[drawn], drawn)));
            }
            idle += 1;
            if cost(&sizes) < best.0 && sizes[side] <= largest {
                (best, idle) = ((cost(&sizes), changes.len()), 0);
            }
        }
        changes[best.1..].iter().rev().for_each(|&(vertex, place)| places[vertex] = place);
        best.1 > 0
    }
}
