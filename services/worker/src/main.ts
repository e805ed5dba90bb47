import { runAlone } from '@ohmline/service-kit';
import { workerService } from './index.js';

await runAlone(workerService);
