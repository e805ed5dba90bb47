import { runAlone } from '@ohmline/service-kit';
import { jobsService } from './index.js';

await runAlone(jobsService);
