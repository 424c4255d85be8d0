//! A set of small integers that finds the nearest member below a given one in a few word operations.

/// A tree of bit words: each bit says whether a word on the level below has any bit set.
pub struct RankSet {
    levels: Vec<Vec<u64>>,
}

impl RankSet {
    pub fn new(mut capacity: usize) -> Self {
        let mut levels = Vec::new();
        while levels.is_empty() || capacity > 1 {
            capacity = capacity.div_ceil(64);
            levels.push(vec![0; capacity]);
        }
        Self { levels }
    }

    pub fn insert(&mut self, mut rank: usize) {
        for level in &mut self.levels {
            level[rank / 64] |= 1 << (rank % 64);
            rank /= 64;
        }
    }

    pub fn remove(&mut self, mut rank: usize) {
        for level in &mut self.levels {
            level[rank / 64] &= !(1 << (rank % 64));
            rank /= 64;
            if level[rank] != 0 {
                break;
            }
        }
    }

    /// The greatest member less than `rank`.
    pub fn before(&self, mut rank: usize) -> Option<usize> {
        for (height, level) in self.levels.iter().enumerate() {
            let earlier = level[rank / 64] & ((1 << (rank % 64)) - 1);
            rank /= 64;
            if earlier != 0 {
                let descend =
                    |rank: usize, level: &Vec<u64>| 64 * rank + level[rank].ilog2() as usize;
                return Some(
                    self.levels[..height]
                        .iter()
                        .rev()
                        .fold(64 * rank + earlier.ilog2() as usize, descend),
                );
            }
        }
        None
    }
}
