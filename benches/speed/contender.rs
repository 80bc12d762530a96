//! A module to be measured, and the worker processes that load it.

use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::str::FromStr;

use crate::Result;
use crate::rows::Row;
use crate::worker::{Answer, Request};

#[derive(Clone)]
pub struct Contender {
    pub name: String,
    /// `None` for the bare libraries.
    pub module: Option<PathBuf>,
    pub environment: Vec<(String, String)>,
}

impl FromStr for Contender {
    type Err = String;

    fn from_str(text: &str) -> std::result::Result<Self, String> {
        let pair = |part: &str| match part.split_once('=') {
            Some((name, value)) => Ok((name.to_owned(), value.to_owned())),
            None => Err("the form is NAME=LIBRARY[,VARIABLE=VALUE...]".to_owned()),
        };
        let mut environment =
            text.split(',').map(pair).collect::<std::result::Result<Vec<_>, _>>()?;
        let (name, path) = environment.remove(0);
        let module = std::fs::canonicalize(&path).map_err(|error| format!("{path}: {error}"))?;
        Ok(Self { name, module: Some(module), environment })
    }
}

impl Contender {
    pub fn bare() -> Self {
        Self { name: "Bare library".into(), module: None, environment: Vec::new() }
    }

    /// A new process in `folder`, which has loaded nothing yet.
    pub fn spawn(&self, folder: &Path) -> Result<Process> {
        let mut child = Command::new(std::env::current_exe()?)
            .arg("worker")
            .args(&self.module)
            .envs(self.environment.iter().cloned())
            .current_dir(folder)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
        let answers = BufReader::new(child.stdout.take().expect("it is piped"));
        Ok(Process { name: self.name.clone(), child, answers })
    }

    /// A process that is ready to work.
    pub fn started(&self, folder: &Path) -> Result<Process> {
        let mut process = self.spawn(folder)?;
        if self.module.is_some() {
            process.ask(Request::Start)?;
        }
        Ok(process)
    }
}

pub struct Process {
    name: String,
    child: Child,
    answers: BufReader<ChildStdout>,
}

impl Process {
    pub fn ask(&mut self, request: Request) -> Result<Vec<f64>> {
        self.send(request)?;
        self.receive()
    }

    /// `None` if the row has no bare form.
    pub fn rate(&mut self, row: &Row, seconds: f64) -> Result<Option<f64>> {
        Ok(self.ask(Request::Rate { row: row.name.into(), seconds })?.pop())
    }

    pub fn send(&mut self, request: Request) -> Result<()> {
        let line = serde_json::to_string(&request)?;
        Ok(writeln!(self.child.stdin.as_ref().expect("it is piped"), "{line}")?)
    }

    pub fn receive(&mut self) -> Result<Vec<f64>> {
        let mut line = String::new();
        self.answers.read_line(&mut line)?;
        let answer: Answer = serde_json::from_str(&line).unwrap_or(Err("its process died".into()));
        Ok(answer.map_err(|cause| format!("{}: {cause}", self.name))?)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // This closes its input first.
        let _ = self.child.wait();
    }
}
