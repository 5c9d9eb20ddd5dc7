//! Why the broker cannot be reached, in words that name the remedy.

use std::io;

use rumqttc::{ConnectReturnCode, ConnectionError, StateError, TlsError, mqttbytes};
use rustls::CertificateError;

#[derive(Debug, PartialEq)]
pub(super) struct Refusal {
    pub(super) text: String,
    /// Someone has to change a setting, so frequent tries are of no use.
    pub(super) needs_a_person: bool,
}

impl Refusal {
    pub(super) fn of_settings(text: String) -> Self {
        Self { text, needs_a_person: true }
    }

    pub(super) fn of(error: &ConnectionError) -> Self {
        if let Some(error) = io_error(error).and_then(|error| error.get_ref()?.downcast_ref()) {
            return Self::of_settings(tls_text(error));
        }
        let text = match error {
            ConnectionError::ConnectionRefused(
                ConnectReturnCode::BadUserNamePassword | ConnectReturnCode::NotAuthorized,
            ) => "it refuses the login (not authorised): check username and password",
            ConnectionError::ConnectionRefused(ConnectReturnCode::BadClientId) => {
                "it refuses the client id: set another client_id"
            }
            ConnectionError::ConnectionRefused(ConnectReturnCode::RefusedProtocolVersion) => {
                "it does not speak MQTT 3.1.1: allow that version in the broker"
            }
            _ => {
                let text = format!(
                    "{}: check that it runs, the network, and url (mqtts:// for a TLS port)",
                    cause(error)
                );
                return Self { text, needs_a_person: false };
            }
        };
        Self::of_settings(text.into())
    }
}

fn io_error(error: &ConnectionError) -> Option<&io::Error> {
    match error {
        ConnectionError::Io(error)
        | ConnectionError::Tls(TlsError::Io(error))
        | ConnectionError::MqttState(
            StateError::Io(error) | StateError::Deserialization(mqttbytes::Error::Io(error)),
        ) => Some(error),
        _ => None,
    }
}

/// As opposed to a link that has gone quiet.
pub(super) fn is_closed_by_broker(error: &ConnectionError) -> bool {
    use io::ErrorKind::{BrokenPipe, ConnectionAborted, ConnectionReset, UnexpectedEof};
    matches!(error, ConnectionError::MqttState(StateError::ConnectionAborted))
        || io_error(error).is_some_and(|error| {
            matches!(error.kind(), BrokenPipe | ConnectionAborted | ConnectionReset | UnexpectedEof)
        })
}

pub(super) fn is_oversized_input(error: &ConnectionError) -> bool {
    matches!(
        error,
        ConnectionError::MqttState(StateError::Deserialization(
            mqttbytes::Error::PayloadSizeLimitExceeded(_)
        ))
    )
}

pub(super) fn cause(error: &ConnectionError) -> String {
    match error {
        _ if is_closed_by_broker(error) => "the other side closed the connection".into(),
        ConnectionError::NetworkTimeout
        | ConnectionError::FlushTimeout
        | ConnectionError::MqttState(StateError::AwaitPingResp) => "it does not answer".into(),
        ConnectionError::NotConnAck(_) => "it does not answer as a broker does".into(),
        _ => io_error(error).map_or_else(|| error.to_string(), io::Error::to_string),
    }
}

fn tls_text(error: &rustls::Error) -> String {
    use CertificateError::*;
    let remedy = match error {
        rustls::Error::InvalidCertificate(NotValidForName | NotValidForNameContext { .. }) => {
            "put the name that the broker's certificate is for into url"
        }
        rustls::Error::InvalidCertificate(
            Expired | ExpiredContext { .. } | NotValidYet | NotValidYetContext { .. },
        ) => "check the gateway's clock, or renew the broker's certificate",
        rustls::Error::InvalidCertificate(_) => {
            "set ca_file to the authority that signed the broker's certificate"
        }
        rustls::Error::AlertReceived(_) => {
            "the broker may want another client certificate: check cert_file and key_file"
        }
        _ => "check that the port in url is the broker's TLS port",
    };
    format!("TLS failed ({error}): {remedy}")
}
