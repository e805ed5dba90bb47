version: v2
modules:
  - path: proto
lint:
  use: [STANDARD]
  # Their names are set by the standards that they follow.
  ignore: [proto/grpc, proto/inference]
breaking:
  use: [WIRE_JSON]
  ignore: [proto/ohmline/internal]
