import type { MessageInitShape } from '@bufbuild/protobuf';
import {
  asMessages,
  type ByteMessage,
  type CreateIndexRequest,
  type CreateIndexResponseSchema,
  type InspectRequest,
  type InspectResponseSchema,
  type QueryRequest,
  QueryService,
} from '@ohmline/contracts';
import { type Call, type Handlers, Implements, type Reply } from '@ohmline/service-kit';
import { IndexService } from '../queries/index.service.js';
import { Queries } from '../queries/queries.service.js';

@Implements(QueryService)
export class QueryController implements Handlers<typeof QueryService> {
  constructor(
    private readonly queries: Queries,
    private readonly indexes: IndexService,
  ) {}

  query({ plan }: QueryRequest, call: Call): AsyncIterable<ByteMessage> {
    return asMessages(this.queries.stream(plan, call));
  }

  inspect(request: InspectRequest, call: Call): Reply<typeof InspectResponseSchema> {
    return this.queries.inspect(request, call);
  }

  createIndex(
    request: CreateIndexRequest,
    call: Call,
  ): AsyncIterable<MessageInitShape<typeof CreateIndexResponseSchema>> {
    return this.indexes.create(request, call);
  }
}
