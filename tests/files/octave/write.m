% Run in Octave, this writes the .mat files beside it.
A = [0.9 0.1; 0.05 1.2]; B = [0; 0.22]; N = 50; Sigma0 = [7 3; 3 5]; SigmaN = 0.3 * eye(2); epsilon = 1;
SigmaN = full(SigmaN); notes = 'the paper'; flag = true; D = [0.1; 0.1];
save('-v7', 'paper.mat');

clear; format = 2; A = [1 0.25; 0 1]; B = [0.03125; 0.25]; N = 10; Sigma0 = [0.1 0; 0 0.05]; SigmaN = 0.05;
epsilon = 0.02; mu0 = [-3; 0]; terminal = 'at-most'; drift = [0; -0.01]; state_names = {'position', 'speed'};
constraints = {struct('kind', 'chance', 'a', [0 1], 'b', 2, 'risk', 0.05), ...
               struct('kind', 'mean', 'steps', 4, 'E', [1 0], 'value', -1.6)};
save('-v7', 'constrained.mat');
