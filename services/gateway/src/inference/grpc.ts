import type { ConnectRouter, HandlerContext } from '@connectrpc/connect';
import { type OhmlineError, Permission, standards, toConnectError } from '@ohmline/contracts';
import type { Call, Guard } from '@ohmline/service-kit';
import { type Inference, SERVER } from './inference.js';
import { fromRaw, type Tensor, toRaw } from './tensors.js';

export function serveInference(router: ConnectRouter, inference: Inference, guard: Guard): void {
  function guarded<Answer>(
    { method, requestHeader, responseHeader, signal }: HandlerContext,
    answer: (call: Call) => Promise<Answer>,
  ): Promise<Answer> {
    const incoming = {
      operation: `Inference.${method.name}`,
      permission: Permission.PREDICT,
      header: (name: string) => requestHeader.get(name),
      setHeader: (name: string, value: string) => responseHeader.set(name, value),
      signalOf: () => signal,
    };
    return guard
      .serve(incoming, answer)
      .catch((error: unknown) => Promise.reject(toConnectError(error as OhmlineError)));
  }
  router.service(standards.GRPCInferenceService, {
    serverLive: () => ({ live: true }),
    serverReady: async () => ({ ready: await inference.isReady() }),
    serverMetadata: () => SERVER,
    modelReady: (model, context) =>
      guarded(context, async ({ bucket }) => ({ ready: await inference.has({ ...model, bucket }) })),
    modelMetadata: (model, context) =>
      guarded(context, async ({ bucket }) => {
        const { inputs, outputs, ...described } = await inference.describe({ ...model, bucket });
        return { ...described, inputs: inputs.map(withLongShape), outputs: outputs.map(withLongShape) };
      }),
    modelInfer: (request, context) =>
      guarded(context, async (call) => {
        const { modelName, id } = request;
        const asked = {
          bucket: call.bucket,
          name: modelName,
          version: request.modelVersion,
          inputs: tensorsOf(request),
          wanted: request.outputs.map(({ name }) => name),
          label: context.requestHeader.get('label') ?? '',
        };
        const { version, outputs } = await inference.infer(asked, call);
        return {
          modelName,
          id,
          modelVersion: version,
          outputs: outputs.map(withLongShape),
          rawOutputContents: outputs.map(toRaw),
        };
      }),
  });
}

function withLongShape({ name, datatype, shape }: Omit<Tensor, 'data'>): {
  name: string;
  datatype: string;
  shape: bigint[];
} {
  return { name, datatype, shape: shape.map(BigInt) };
}

function tensorsOf({ inputs, rawInputContents }: standards.ModelInferRequest): Tensor[] {
  return inputs.map(({ name, datatype, shape, contents }, position) => {
    const raw = rawInputContents[position];
    const listed = Object.entries<unknown>(contents ?? {}).flatMap(([field, values]) =>
      field.endsWith('Contents') ? values : [],
    );
    return { name, datatype, shape: shape.map(Number), data: raw ? fromRaw(datatype, raw) : listed };
  });
}
