//! A search for the next point that lies above a given one and has a low enough label.
//!
//! The points keep their order, in which neighbours should be near in space. Each run of `LANES` is
//! summed up by its highest corner and its least label, and so are runs of those, up to one root.
//! A run is tested all at once, by vector instructions.

const LANES: usize = 16;
/// No search finds a point with this label.
pub const HIDDEN: i32 = i32::MAX;

pub struct Orthants {
    /// For each run, its labels and then one coordinate after another.
    lanes: Vec<[i32; LANES]>,
    /// The entries of `lanes` that a run takes.
    width: usize,
    /// The first run of each layer from the points up, and then the count of all runs.
    layers: Vec<usize>,
}

impl Orthants {
    /// Coordinates must not be negative. Every label starts at 0.
    pub fn new<'a>(dim: usize, points: impl ExactSizeIterator<Item = &'a [i32]>) -> Self {
        let (mut layers, mut runs) = (vec![0], points.len());
        while layers.len() == 1 || runs > 1 {
            runs = runs.div_ceil(LANES);
            layers.push(layers[layers.len() - 1] + runs);
        }
        let width = dim + 1;
        let mut lanes = vec![[0; LANES]; width * layers[layers.len() - 1]];
        lanes.iter_mut().step_by(width).for_each(|labels| *labels = [HIDDEN; LANES]);
        for (index, point) in points.enumerate() {
            let run = &mut lanes[index / LANES * width..][..width];
            for (lanes, &value) in run.iter_mut().zip([0].iter().chain(point)) {
                lanes[index % LANES] = value;
            }
        }
        for layer in layers.windows(3) {
            for (index, run) in (layer[0]..layer[1]).enumerate() {
                let parent = (layer[1] + index / LANES) * width;
                lanes[parent][index % LANES] = 0;
                for k in 1..width {
                    lanes[parent + k][index % LANES] =
                        lanes[run * width + k].into_iter().fold(0, i32::max);
                }
            }
        }
        Self { lanes, width, layers }
    }

    /// The first point from index `from` on that is at or above `point`, with a label of at most
    /// `limit`, which must not be negative.
    #[inline(always)]
    pub fn next_above(&self, point: &[i32], from: usize, limit: i32) -> Option<usize> {
        let (mut layer, mut index) = (0, from);
        loop {
            let run = self.layers[layer] + index / LANES;
            if run >= *self.layers.get(layer + 1)? {
                return None;
            }
            let hits = self.hits(run, point, limit) >> (index % LANES);
            if hits == 0 {
                (layer, index) = (layer + 1, index / LANES + 1);
                continue;
            }
            index += hits.trailing_zeros() as usize;
            if layer == 0 {
                return Some(index);
            }
            (layer, index) = (layer - 1, index * LANES);
        }
    }

    /// A bit for each lane of the run that passes.
    #[inline(always)]
    fn hits(&self, run: usize, point: &[i32], limit: i32) -> u32 {
        let run = &self.lanes[run * self.width..][..self.width];
        // A lane's sign bit ends up set if it fails in some way.
        let mut margins = [0; LANES];
        for lane in 0..LANES {
            margins[lane] = limit - run[0][lane];
        }
        for (coordinates, least) in run[1..].iter().zip(point) {
            for lane in 0..LANES {
                margins[lane] |= coordinates[lane] - least;
            }
        }
        let mut hits = 0;
        for (lane, margin) in margins.into_iter().enumerate() {
            hits |= u32::from(margin >= 0) << lane;
        }
        hits
    }

    #[inline(always)]
    pub fn set_label(&mut self, mut index: usize, mut label: i32) {
        for first in &self.layers[..self.layers.len() - 1] {
            let labels = &mut self.lanes[(first + index / LANES) * self.width];
            if std::mem::replace(&mut labels[index % LANES], label) == label {
                return;
            }
            (index, label) = (index / LANES, labels.iter().copied().fold(HIDDEN, i32::min));
        }
    }
}
