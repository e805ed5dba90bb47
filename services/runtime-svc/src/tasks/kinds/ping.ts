import type { Ping } from '@ohmline/contracts';
import type { WorkKind } from './kind.js';

export const ping: WorkKind<Ping> = {
  plan: () => ({ summary: 'ping', objects: [] }),
};
