import { Module } from '@nestjs/common';
import { Peers } from '@ohmline/service-kit';
import { Usage } from './usage.js';
import { UsageRepository } from './usage.repository.js';

/** What each bucket has used, by the hour. */
@Module({ providers: [Peers, Usage, UsageRepository], exports: [Usage] })
export class UsageModule {}
