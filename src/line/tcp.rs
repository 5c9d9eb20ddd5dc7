//! A serial device server, or a Modbus TCP server.

use std::io;
use std::time::Duration;

use async_trait::async_trait;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{Instant, timeout};

use super::Fault;
use super::port::{Port, end_is_error, within};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const KEEP_ALIVE: Duration = Duration::from_secs(10);
/// A peer that acknowledges nothing for this long is gone.
const GIVE_UP_AFTER: Duration = Duration::from_secs(30);

pub(super) async fn connect(address: &str) -> Result<TcpStream, Fault> {
    let attempt = async {
        let stream = timeout(CONNECT_TIMEOUT, TcpStream::connect(address)).await??;
        stream.set_nodelay(true)?;
        let socket = SockRef::from(&stream);
        socket.set_tcp_keepalive(
            &TcpKeepalive::new().with_time(KEEP_ALIVE).with_interval(KEEP_ALIVE),
        )?;
        #[cfg(target_os = "linux")]
        socket.set_tcp_user_timeout(Some(GIVE_UP_AFTER))?;
        io::Result::Ok(stream)
    };
    attempt.await.map_err(|error| {
        Fault::PortLost(format!(
            "cannot connect to tcp://{address} ({error}): check host and port, and that the \
             server is on and has no other client"
        ))
    })
}

#[async_trait]
impl Port for TcpStream {
    async fn read(&mut self, buffer: &mut [u8], deadline: Option<Instant>) -> io::Result<usize> {
        match within(deadline, AsyncReadExt::read(self, buffer)).await {
            Some(count) => end_is_error(count?),
            // The runtime may not have noticed yet what the kernel already holds.
            None => match io::Read::read(&mut &*SockRef::from(&*self), buffer) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(0),
                count => end_is_error(count?),
            },
        }
    }

    async fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        timeout(GIVE_UP_AFTER, self.write_all(bytes)).await?
    }
}
