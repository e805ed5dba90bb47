import { timestampFromDate } from '@bufbuild/protobuf/wkt';
import {
  AccessService,
  clientInbox,
  type CreateKeyRequest,
  type CreateKeyResponseSchema,
  type GetTicketResponseSchema,
  type ListAuditRequest,
  type ListAuditResponseSchema,
  type ListKeysResponseSchema,
  Permission,
  type RevokeKeyRequest,
  type RevokeKeyResponseSchema,
  type WhoAmIResponseSchema,
} from '@ohmline/contracts';
import {
  AuditLog,
  type Call,
  credentialId,
  type Handlers,
  Implements,
  type Reply,
} from '@ohmline/service-kit';
import { Seals } from '../console/seals.js';
import { Keys } from './keys.service.js';

const MAX_PAGE = 1000;

@Implements(AccessService)
export class AccessController implements Handlers<typeof AccessService> {
  constructor(
    private readonly keys: Keys,
    private readonly audit: AuditLog,
    private readonly seals: Seals,
  ) {}

  createKey(request: CreateKeyRequest, call: Call): Reply<typeof CreateKeyResponseSchema> {
    return this.keys.create(request, call);
  }

  async listKeys(_request: unknown, call: Call): Reply<typeof ListKeysResponseSchema> {
    return { keys: await this.keys.list(call) };
  }

  async revokeKey({ id }: RevokeKeyRequest, call: Call): Reply<typeof RevokeKeyResponseSchema> {
    await this.keys.revoke(id, call);
    return {};
  }

  async listAudit(
    { pageSize, pageToken }: ListAuditRequest,
    call: Call,
  ): Reply<typeof ListAuditResponseSchema> {
    const size = Math.min(pageSize || MAX_PAGE, MAX_PAGE);
    const records = await this.audit.list(call.bucket, size, pageToken);
    return {
      entries: records.map((each) => ({ ...each, time: timestampFromDate(each.time) })),
      nextPageToken: records[size - 1]?._id.toHexString(),
    };
  }

  async getTicket(_request: unknown, { credential }: Call): Reply<typeof GetTicketResponseSchema> {
    return { ticket: await this.seals.seal('ticket', credential) };
  }

  whoAmI(
    _request: unknown,
    { principal, bucket, credential }: Call,
  ): Awaited<Reply<typeof WhoAmIResponseSchema>> {
    return {
      name: principal.name,
      role: Permission[principal.role].toLowerCase(),
      bucket,
      inbox: clientInbox(credentialId(credential)),
    };
  }
}
