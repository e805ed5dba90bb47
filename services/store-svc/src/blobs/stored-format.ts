import { Injectable, type OnModuleInit } from '@nestjs/common';
import { Database } from '@ohmline/service-kit';

/** The version of the `store.*` collections and of segments. docs/formats.md describes it. */
const FORMAT = 1;

@Injectable()
export class StoredFormat implements OnModuleInit {
  constructor(private readonly database: Database) {}

  async onModuleInit(): Promise<void> {
    await this.database.claimFormat('store', FORMAT);
  }
}
