version: v2
modules:
  - path: proto
lint:
  use:
    - STANDARD
  ignore:
    # The gRPC project fixes these names.
    - proto/grpc
