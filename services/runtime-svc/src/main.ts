import { runAlone } from '@ohmline/service-kit';
import { runtimeService } from './index.js';

await runAlone(runtimeService);
