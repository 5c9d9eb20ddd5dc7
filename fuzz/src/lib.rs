//! Joins libFuzzer to the entry points in meterd's `src/fuzzing`.

/// The fuzz target of this name. With `SEED_DIR` set, it first writes its seeds there.
#[macro_export]
macro_rules! target {
    ($name:literal) => {
        // meterd has its entry points only in the builds of cargo-fuzz.
        #[cfg(fuzzing)]
        libfuzzer_sys::fuzz_target!(
            init: $crate::write_seeds(|| meterd::fuzzing::seeds($name)),
            |input: &[u8]| {
                meterd::fuzzing::run($name, input);
            }
        );
    };
}

pub fn write_seeds(seeds: fn() -> Vec<Vec<u8>>) {
    let Some(folder) = std::env::var_os("SEED_DIR") else { return };
    for (number, seed) in seeds().iter().enumerate() {
        let path = std::path::Path::new(&folder).join(format!("seed-{number}"));
        std::fs::write(path, seed).expect("SEED_DIR names a folder that can be written to");
    }
}
