//! A station in a temporary folder: `meterd simulate`, a broker, and the meterd under test.

use std::fs::{self, File};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Output, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

use crate::broker::{self, Link, Subscriber};
use crate::until;

/// Killed when it is dropped.
pub struct Process(Child);

impl Process {
    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.0), signal).unwrap();
    }

    pub fn stop(mut self) -> ExitStatus {
        self.signal(Signal::TERM);
        until("the process ends", || self.0.try_wait().unwrap())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.0.kill().and_then(|()| self.0.wait()).ok();
    }
}

pub struct Station {
    pub inventory: toml::Table,
    pub broker: SocketAddr,
    pub link: Link,
    pub heard: Subscriber,
    _simulator: Process,
    pub folder: TempDir,
}

pub fn meterd() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_meterd"));
    command.stdin(Stdio::null()).env_remove("NOTIFY_SOCKET");
    command
}

/// With its output in `folder`, in `name.out` and `name.log`.
pub fn spawn(command: &mut Command, folder: &TempDir, name: &str) -> Process {
    let file = |ending| {
        File::options()
            .create(true)
            .append(true)
            .open(folder.path().join(format!("{name}.{ending}")))
            .unwrap()
    };
    Process(command.stdout(file("out")).stderr(file("log")).spawn().unwrap())
}

impl Station {
    /// `meters` as `meterd simulate` names them; none gives the demo's four.
    pub fn of(meters: &[&str]) -> Self {
        let (folder, broker) = (tempfile::tempdir().unwrap(), broker::start());
        let link = Link::to(broker);
        let mut simulate = meterd();
        simulate.args([
            "simulate",
            "--interval",
            "200ms",
            "--broker",
            &format!("mqtt://{}", link.address),
        ]);
        let simulator = spawn(
            simulate.arg("--dir").arg(folder.path().join("ports")).args(meters),
            &folder,
            "simulate",
        );
        let read = |name| fs::read_to_string(folder.path().join(name)).unwrap();
        until("the simulator runs", || read("simulate.log").contains("meterd run").then_some(()));
        let mut station = Self {
            inventory: read("simulate.out").parse().unwrap(),
            broker,
            link,
            heard: Subscriber::to(broker),
            _simulator: simulator,
            folder,
        };
        station.set("gateway.state_dir", station.path("state").to_str().unwrap());
        station
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// `path` is dotted, as in `mqtt.value_topics`.
    pub fn set(&mut self, path: &str, value: impl Into<toml::Value>) {
        let (table, key) = self.table_of(path);
        table.insert(key, value.into());
    }

    pub fn remove(&mut self, path: &str) {
        let (table, key) = self.table_of(path);
        table.remove(&key).unwrap();
    }

    fn table_of(&mut self, path: &str) -> (&mut toml::Table, String) {
        let (tables, key) = path.rsplit_once('.').unwrap();
        let table = tables.split('.').fold(&mut self.inventory, |table, name| {
            table.entry(name).or_insert(toml::Table::new().into()).as_table_mut().unwrap()
        });
        (table, key.into())
    }

    pub fn write_inventory(&self) -> PathBuf {
        fs::write(self.path("meterd.toml"), self.inventory.to_string()).unwrap();
        self.path("meterd.toml")
    }

    pub fn daemon(&self) -> Command {
        let mut command = meterd();
        command.args(["run", "-c"]).arg(self.write_inventory());
        command
    }

    pub fn run(&self) -> Process {
        spawn(&mut self.daemon(), &self.folder, "run")
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.path("run.log")).unwrap_or_default()
    }

    /// `words` as typed after `meterd`, without the inventory.
    pub fn command(&self, words: &str) -> Output {
        meterd().args(words.split(' ')).arg("-c").arg(self.write_inventory()).output().unwrap()
    }

    pub fn output(&self, words: &str) -> String {
        let output = self.command(words);
        assert!(output.status.success(), "{words}: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    /// The exit code and standard error.
    pub fn failure(&self, words: &str) -> (i32, String) {
        let output = self.command(words);
        (output.status.code().unwrap(), String::from_utf8(output.stderr).unwrap())
    }

    pub fn request(&self, action: &str, mut request: Value) -> Value {
        let transaction = fastrand::u32(..);
        request["transaction"] = transaction.into();
        self.heard.publish(
            &format!("meterd/simulated/gateway/request/{action}"),
            &request.to_string(),
            false,
        );
        self.heard
            .find(&format!("response/{action}"), |response| response["transaction"] == transaction)
    }
}

impl Drop for Station {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}", self.log());
        }
    }
}
