//! Two replicas of polyfk, each with a file of its own, and the supervisor that restarts them.

use std::ffi::OsString;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::{env, fs, thread};

use rustix::process::{Pid, Signal, kill_process};

use crate::support::{App, Home, Process, http_get, wait_until};

/// The exit status of a replica whose file does not fit the database at its start.
const BAD_CONFIGURATION: i32 = 2;

pub struct Replicas(Mutex<Fleet>);

struct Fleet {
    replicas: [Replica; 2],
    settings: String,
    /// A migration has left the files behind.
    outdated: bool,
    /// The logs of the processes that have ended in this round.
    logs: Vec<String>,
}

struct Replica {
    process: Option<Process>,
    /// `None` keeps it stopped.
    associations: Option<String>,
    /// Its file has been outdated at some time since it started.
    may_refuse: bool,
    home: Home,
}

impl Replicas {
    /// Takes the settings from the application's file, which has no associations.
    pub fn start(app: &App, associations: &str) -> Self {
        let replica = || Replica {
            process: None,
            associations: None,
            may_refuse: false,
            home: Home::new(),
        };
        let replicas = Self(Mutex::new(Fleet {
            replicas: [replica(), replica()],
            settings: fs::read_to_string(app.home.path().join("polyfk.toml")).unwrap(),
            outdated: false,
            logs: Vec::new(),
        }));
        replicas.deploy(0, Some(associations));
        wait_until("the first start", || {
            replicas.supervise();
            replicas.fleet().replicas[0].is_active()
        });
        replicas.deploy(1, Some(associations));
        replicas
    }

    /// Stops a replica with SIGTERM, and starts it again if it is given associations.
    pub fn deploy(&self, index: usize, associations: Option<&str>) {
        let mut fleet = self.fleet();
        fleet.bury();
        if let Some(process) = &fleet.replicas[index].process {
            // It has not been waited for, so the id is still its own even if it has just ended.
            kill_process(Pid::from_raw(process.pid() as i32).unwrap(), Signal::TERM).unwrap();
            process.wait();
        }
        fleet.remove(index);
        fleet.replicas[index].associations = associations.map(str::to_owned);
        fleet.spawn(index);
    }

    /// While the files are outdated, a replica that starts may refuse to run.
    pub fn set_outdated(&self, outdated: bool) {
        let mut fleet = self.fleet();
        fleet.outdated = outdated;
        for replica in &mut fleet.replicas {
            replica.may_refuse |= outdated;
        }
    }

    /// Fails if a replica has ended for any other reason than an outdated file.
    pub fn supervise(&self) {
        let mut fleet = self.fleet();
        fleet.bury();
        for index in 0..2 {
            if fleet.replicas[index].process.is_none() && !fleet.outdated {
                fleet.spawn(index);
            }
        }
    }

    /// `kill -9` of the active replica, or of the first if both are between connections.
    pub fn kill(&self) -> bool {
        let mut fleet = self.fleet();
        fleet.bury();
        let victim = usize::from(fleet.replicas[1].is_active());
        let was_running = fleet.remove(victim);
        fleet.spawn(victim);
        was_running
    }

    /// Has the active replica read its file again, in which only the number `stamp` is new.
    pub fn reload(&self, stamp: u64) -> bool {
        let fleet = self.fleet();
        let Some(replica) = fleet.replicas.iter().find(|replica| replica.is_active()) else {
            return false;
        };
        let (Some(process), Some(associations)) = (&replica.process, &replica.associations) else {
            return false;
        };
        replica.home.write(
            "polyfk.toml",
            format!("{associations}\n{}\n# {stamp}", fleet.settings),
        );
        kill_process(Pid::from_raw(process.pid() as i32).unwrap(), Signal::HUP).is_ok()
    }

    pub fn any_runs(&self) -> bool {
        let fleet = self.fleet();
        let mut processes = fleet.replicas.iter().flat_map(|replica| &replica.process);
        processes.any(Process::is_running)
    }

    pub fn forget_logs(&self) {
        self.fleet().logs.clear();
    }

    fn fleet(&self) -> MutexGuard<'_, Fleet> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Fleet {
    fn bury(&mut self) {
        for index in 0..2 {
            let replica = &self.replicas[index];
            if let Some(process) = (replica.process.as_ref()).filter(|own| !own.is_running()) {
                let code = process.wait().code;
                assert!(
                    replica.may_refuse && code == BAD_CONFIGURATION,
                    "a replica of polyfk ended by itself, with status {code}"
                );
                self.remove(index);
            }
        }
    }

    /// Dropping a process kills it.
    fn remove(&mut self, index: usize) -> bool {
        let process = self.replicas[index].process.take();
        self.logs.extend(process.as_ref().map(Process::log));
        process.is_some()
    }

    fn spawn(&mut self, index: usize) {
        let replica = &mut self.replicas[index];
        if let Some(associations) = &replica.associations {
            let file = format!("{associations}\n{}", self.settings);
            replica.home.write("polyfk.toml", file);
            replica.process = Some(replica.home.program(program(), &["run"]).spawn());
            replica.may_refuse = self.outdated;
        }
    }
}

impl Drop for Fleet {
    fn drop(&mut self) {
        for log in self.logs.iter().filter(|_| thread::panicking()) {
            eprintln!("--- log of a replica that has ended ---\n{log}");
        }
    }
}

impl Replica {
    fn is_active(&self) -> bool {
        (self.process.as_ref())
            .filter(|process| process.log().contains("listening"))
            .and_then(|process| http_get(process.address(), "/metrics").ok())
            .is_some_and(|response| response.body.contains("\npolyfk_active 1\n"))
    }
}

/// `scripts/planted-faults` names a build of its own.
pub fn program() -> OsString {
    env::var_os("POLYFK_CAMPAIGN_PROGRAM").unwrap_or_else(|| env!("CARGO_BIN_EXE_polyfk").into())
}
