//! Pseudo-random numbers that depend on a seed alone, so that any thread or machine draws the same.

/// Steele, Lea and Flood's SplitMix64, as numbers strictly between 0 and 1.
pub fn uniforms(seed: u64) -> impl Iterator<Item = f64> {
    let mix = |mut state: u64| {
        state = (state ^ (state >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        state = (state ^ (state >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
        state ^ (state >> 31)
    };
    let start = mix(seed);
    (1..).map(move |step: u64| {
        let bits = mix(start.wrapping_add(step.wrapping_mul(0x9E37_79B9_7F4A_7C15)));
        ((bits >> 12) as f64 + 0.5) / (1u64 << 52) as f64
    })
}

/// Standard normal numbers, by Box and Muller's transform.
pub fn normals(seed: u64) -> impl Iterator<Item = f64> {
    let pairs = uniforms(seed).zip(uniforms(!seed));
    pairs.map(|(size, turn)| (-2.0 * size.ln()).sqrt() * (std::f64::consts::TAU * turn).cos())
}
