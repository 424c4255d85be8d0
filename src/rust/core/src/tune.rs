#[macro_export]
macro_rules! tune { ($n:expr, $d:expr) => {{ static V: std::sync::OnceLock<f64> = std::sync::OnceLock::new(); *V.get_or_init(|| std::env::var($n).ok().map(|s| s.parse().unwrap()).unwrap_or($d)) }} }
pub static TIMES: std::sync::Mutex<std::collections::BTreeMap<&'static str, (f64, usize)>> = std::sync::Mutex::new(std::collections::BTreeMap::new());
#[macro_export]
macro_rules! timed { ($n:expr, $e:expr) => {{ let t = std::time::Instant::now(); let r = $e; { let mut m = $crate::tune::TIMES.lock().unwrap(); let e = m.entry($n).or_default(); e.0 += t.elapsed().as_secs_f64(); e.1 += 1; } r }} }
