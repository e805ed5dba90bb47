import { runAlone } from '@ohmline/service-kit';
import { storeService } from './index.js';

await runAlone(storeService);
