import {
  asMessages,
  type ByteMessage,
  type CreateNotebookRequest,
  type CreateNotebookResponseSchema,
  type GetSourceRequest,
  type GetSourceResponseSchema,
  NotebookService,
  type RenderNotebookRequest,
  stringifyJson,
} from '@ohmline/contracts';
import { withoutOutputs } from '@ohmline/notebook';
import { type Call, type Handlers, Implements, type Reply } from '@ohmline/service-kit';
import { Notebooks } from '../notebooks/notebooks.service.js';

@Implements(NotebookService)
export class NotebookController implements Handlers<typeof NotebookService> {
  constructor(private readonly notebooks: Notebooks) {}

  async createNotebook(
    request: CreateNotebookRequest,
    call: Call,
  ): Reply<typeof CreateNotebookResponseSchema> {
    return { metadata: await this.notebooks.create(request, call) };
  }

  async getSource({ name }: GetSourceRequest, call: Call): Reply<typeof GetSourceResponseSchema> {
    const { metadata, notebook } = await this.notebooks.open(name, call);
    return { metadata, json: stringifyJson(withoutOutputs(notebook)) };
  }

  async *renderNotebook({ name }: RenderNotebookRequest, call: Call): AsyncIterable<ByteMessage> {
    const [{ metadata, notebook }, { toHtml }] = await Promise.all([
      this.notebooks.open(name, call),
      import('@ohmline/notebook/html'),
    ]);
    yield* asMessages([Buffer.from(toHtml(notebook, metadata.name))]);
  }
}
