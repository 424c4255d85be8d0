//! The threads and the memory that this process may use, as they stand now.

use std::path::Path;

/// The share of the free memory that one call may take. Estimates are rough, and results are copied.
const SHARE_OF_ROOM: f64 = 0.8;
/// The limit on systems that do not say how much is free.
const DEFAULT_LIMIT: f64 = 8e9;
/// The address space to have for each thread. glibc takes 66 MB of it for the thread's stack and
/// heap, which must fit beside `SHARE_OF_ROOM`.
const ROOM_PER_THREAD: f64 = 4e8;

/// All processors, or fewer if one of the usual environment variables asks for that.
pub fn available_threads() -> usize {
    let wanted = ["RAYON_NUM_THREADS", "OMP_NUM_THREADS", "OMP_THREAD_LIMIT"].map(|name| {
        // OpenMP allows a list, for nested levels.
        let count = std::env::var(name).ok()?.split(',').next()?.trim().parse().ok();
        count.filter(|&count: &usize| count > 0)
    });
    let processors = std::thread::available_parallelism().map_or(1, |count| count.get());
    wanted.into_iter().flatten().fold(processors, usize::min)
}

/// How many threads can start under `ulimit`. One that gets its stack but no heap ends the process.
pub fn threads_with_room() -> usize {
    room_under_limits(Path::new("/proc/self"))
        .map_or(usize::MAX, |room| (room / ROOM_PER_THREAD) as usize)
}

/// The bytes that one call may take.
pub fn available_memory() -> f64 {
    room(Path::new("/")).map_or(DEFAULT_LIMIT, |room| SHARE_OF_ROOM * room.max(0.0))
}

/// The number after `label` on the first line of a file that starts with it.
fn number(file: &Path, label: &str) -> Option<f64> {
    let text = std::fs::read_to_string(file).ok()?;
    text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
}

/// The least that Linux leaves: on the machine, under the process's own limits, and in its control
/// group and every group above it.
fn room(root: &Path) -> Option<f64> {
    let own = root.join("proc/self");
    let free = number(&root.join("proc/meminfo"), "MemAvailable:").map(|kib| 1024.0 * kib);
    let groups = std::fs::read_to_string(own.join("cgroup")).unwrap_or_default();
    let in_groups = groups.lines().map(|line| room_in_group(&root.join("sys/fs/cgroup"), line));
    [free, room_under_limits(&own)].into_iter().chain(in_groups).flatten().reduce(f64::min)
}

/// `own` is the process's folder in `/proc`.
fn room_under_limits(own: &Path) -> Option<f64> {
    let under_limit = |(limit, used): (&str, &str)| {
        Some(number(&own.join("limits"), limit)? - 1024.0 * number(&own.join("status"), used)?)
    };
    let limits = [("Max address space", "VmSize:"), ("Max data size", "VmData:")];
    limits.into_iter().filter_map(under_limit).reduce(f64::min)
}

/// `line` is one of `/proc/self/cgroup`.
fn room_in_group(mount: &Path, line: &str) -> Option<f64> {
    let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
    let (mount, limits, usage, cache) = if controllers.is_empty() {
        // Past `memory.high` nothing is killed, but the kernel slows the group to a crawl.
        let limits = &["memory.max", "memory.high"][..];
        (mount.to_owned(), limits, "memory.current", ["inactive_file ", "active_file "])
    } else if controllers.split(',').any(|name| name == "memory") {
        let cache = ["total_inactive_file ", "total_active_file "];
        (mount.join(controllers), &["memory.limit_in_bytes"][..], "memory.usage_in_bytes", cache)
    } else {
        return None;
    };
    let room_at = |group: &Path| {
        let folder = mount.join(group);
        // The kernel gives up cached files before it kills anything.
        let cached: f64 =
            cache.iter().filter_map(|label| number(&folder.join("memory.stat"), label)).sum();
        let limit = limits.iter().filter_map(|name| number(&folder.join(name), ""));
        Some(limit.reduce(f64::min)? - number(&folder.join(usage), "")? + cached)
    };
    Path::new(group.trim_start_matches('/')).ancestors().filter_map(room_at).reduce(f64::min)
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::room;

    #[test]
    fn the_room_is_the_least_that_any_limit_leaves() {
        let root = std::env::temp_dir().join(format!("shapefit-machine-{}", std::process::id()));
        let after = |files: &[(&str, &str)]| {
            for (name, text) in files {
                let file = root.join(name);
                fs::create_dir_all(file.parent().unwrap()).unwrap();
                fs::write(file, text).unwrap();
            }
            room(&root)
        };
        assert_eq!(after(&[]), None);
        let machine = [
            ("proc/meminfo", "MemTotal: 99 kB\nMemAvailable:    50 kB\n"),
            ("proc/self/status", "VmSize:\t 10 kB\nVmData:\t 5 kB\n"),
            ("proc/self/limits", "Max address space   unlimited   unlimited   bytes\n"),
            ("proc/self/cgroup", "4:memory:/slurm/job\n1:cpu:/\n0::/user/session\n"),
        ];
        assert_eq!(after(&machine), Some(51200.0));
        let capped = [("proc/self/limits", "Max address space   40960   unlimited   bytes\n")];
        assert_eq!(after(&capped), Some(30720.0));
        let parent = [
            ("sys/fs/cgroup/user/session/memory.max", "max\n"),
            ("sys/fs/cgroup/user/session/memory.current", "1\n"),
            ("sys/fs/cgroup/user/memory.max", "9000\n"),
            ("sys/fs/cgroup/user/memory.current", "4000\n"),
            ("sys/fs/cgroup/user/memory.stat", "anon 3000\ninactive_file 700\nactive_file 300\n"),
        ];
        assert_eq!(after(&parent), Some(6000.0));
        assert_eq!(after(&[("sys/fs/cgroup/user/memory.high", "max\n")]), Some(6000.0));
        assert_eq!(after(&[("sys/fs/cgroup/user/memory.high", "8000\n")]), Some(5000.0));
        assert_eq!(after(&[("sys/fs/cgroup/user/session/memory.high", "4001\n")]), Some(4000.0));
        let old_style = [
            ("sys/fs/cgroup/memory/slurm/job/memory.limit_in_bytes", "3000\n"),
            ("sys/fs/cgroup/memory/slurm/job/memory.usage_in_bytes", "1000\n"),
        ];
        assert_eq!(after(&old_style), Some(2000.0));
        fs::remove_dir_all(&root).unwrap();
    }
}
