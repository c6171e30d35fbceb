"""What Rotorwatch changes unasked: the models of new turbines, young models that grow, and undoing that."""
