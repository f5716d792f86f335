"""Writes each MESSAGE to a waxlog collector, then prints all that this example has ever written.

It needs gRPC, the .proto files, and the login of an admin, which may both write and read:

    apt-get install python3-grpcio python3-protobuf protobuf-compiler
    mkdir stubs
    protoc -I proto --python_out stubs proto/waxlog/v1/*.proto
    PYTHONPATH=stubs /usr/bin/python3 docs/examples/client.py ~/.local/state/waxlog/client MESSAGE...
"""

import os
import sys
import time
from pathlib import Path

import grpc
from waxlog.v1 import entry_pb2, ingest_pb2, query_pb2

TAG = b"python-example"
TRIES = 5
TIMEOUT_SECONDS = 60


def connect(login):
    credentials = grpc.ssl_channel_credentials(
        root_certificates=(login / "authority.pem").read_bytes(),
        private_key=(login / "key.pem").read_bytes(),
        certificate_chain=(login / "certificate.pem").read_bytes(),
    )
    options = [
        ("grpc.ssl_target_name_override", "waxlog-collector"),
        ("grpc.max_receive_message_length", 24 << 20),
        ("grpc.enable_http_proxy", 0),
    ]
    return grpc.secure_channel((login / "collector-address").read_text().split()[0], credentials, options)


def entry(message):
    fields = {"MESSAGE": message, "PRIORITY": b"6", "SYSLOG_IDENTIFIER": TAG}
    return entry_pb2.Entry(fields=[entry_pb2.Field(name=name, value=value) for name, value in fields.items()])


def write(channel, batches):
    """Stores each batch exactly once: a batch that is sent again keeps its stream id and number."""
    stream_id = os.urandom(16)
    unanswered = {
        number: ingest_pb2.WriteRequest(stream_id=stream_id, number=number, entries=entry_pb2.Entries(entries=batch))
        for number, batch in enumerate(batches, start=1)
    }
    call = channel.stream_stream(
        "/waxlog.v1.IngestService/Write", ingest_pb2.WriteRequest.SerializeToString, ingest_pb2.WriteResponse.FromString
    )
    for tries in range(1, TRIES + 1):
        try:
            for response in call(iter(list(unanswered.values())), timeout=TIMEOUT_SECONDS):
                del unanswered[response.number]
                if response.refusal:
                    sys.exit(f"batch {response.number} was refused: {response.refusal}")
            return
        except grpc.RpcError as error:
            if error.code() != grpc.StatusCode.UNAVAILABLE or tries == TRIES:
                raise
            time.sleep(tries)


def query(channel):
    match = query_pb2.Match(name="SYSLOG_IDENTIFIER", values=[TAG])
    request = query_pb2.QueryRequest(filter=query_pb2.Filter(match=match))
    call = channel.unary_stream(
        "/waxlog.v1.QueryService/Query", query_pb2.QueryRequest.SerializeToString, query_pb2.QueryResponse.FromString
    )
    for response in call(request, timeout=TIMEOUT_SECONDS):
        if response.warning:
            print(response.warning, file=sys.stderr)
        yield from response.entries.entries


def main(login, *messages):
    with connect(Path(login)) as channel:
        write(channel, [[entry(os.fsencode(message)) for message in messages]] if messages else [])
        for found in query(channel):
            # Values are any bytes, so they are printed escaped.
            print(found.realtime_us, *(field.value for field in found.fields if field.name == "MESSAGE"))


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    try:
        main(*sys.argv[1:])
    except grpc.RpcError as error:
        sys.exit(f"{error.code().name}: {error.details()}")
