//! What Linux tells about the machine and its processes.

use std::fmt;
use std::fs;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

#[derive(PartialEq, Serialize, Deserialize)]
pub struct Machine {
    processor: String,
    cores: usize,
    memory_gib: u64,
    postgres: String,
    polyfk: String,
}

impl Machine {
    pub fn describe(postgres: String) -> Result<Machine> {
        Ok(Machine {
            // ARM kernels name no model.
            processor: field("/proc/cpuinfo", "model name")
                .unwrap_or_else(|_| std::env::consts::ARCH.to_owned()),
            cores: thread::available_parallelism()?.get(),
            memory_gib: (mebibytes("/proc/meminfo", "MemTotal")? / 1024.0).round() as u64,
            postgres,
            polyfk: env!("CARGO_PKG_VERSION").to_owned(),
        })
    }
}

impl fmt::Display for Machine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "polyfk {}, PostgreSQL {}, {} cores of {}, {} GiB of memory",
            self.polyfk, self.postgres, self.cores, self.processor, self.memory_gib
        )
    }
}

pub fn peak_resident_mib(pid: u32) -> Result<f64> {
    mebibytes(&format!("/proc/{pid}/status"), "VmHWM")
}

/// The time that a process's threads have run. `stat` counts in ticks of 10 ms, which is more
/// than an idle daemon uses in several seconds.
pub fn cpu_time(pid: u32) -> Result<Duration> {
    let mut total = Duration::ZERO;
    for task in fs::read_dir(format!("/proc/{pid}/task"))? {
        let path = task?.path().join("schedstat");
        let text = fs::read_to_string(&path).with_context(|| path.display().to_string())?;
        total += Duration::from_nanos(first_word(&text).parse()?);
    }
    Ok(total)
}

fn mebibytes(path: &str, name: &str) -> Result<f64> {
    Ok(first_word(&field(path, name)?).parse::<f64>()? / 1024.0)
}

fn field(path: &str, name: &str) -> Result<String> {
    let text = fs::read_to_string(path).with_context(|| format!("cannot read {path}"))?;
    text.lines()
        .filter_map(|line| line.split_once(':'))
        .find(|(key, _)| key.trim() == name)
        .map(|(_, value)| value.trim().to_owned())
        .with_context(|| format!("{path} has no {name}"))
}

fn first_word(text: &str) -> &str {
    text.split_whitespace().next().unwrap_or_default()
}
